name: Selective high schools
description: What attending a selective high school does for grade 10 math scores, from five exports.

inputs:
  roster: {}
  applications: {}
  seats: {}
  enrolment: {}
  scores: {missing_values: [ABS]}

steps:
  # A row for each school that an applicant ranks, with the score by which the district ranks applicants.
  - name: choices
    method: prepare
    request:
      dataset: $applications
      steps:
        - filter: {column: Status, is_not: [Withdrawn]}
        - combine: {to: composite, sum: {Exam: 1, GPA: 50}}

  # A row for each student: their offer, the school at which they began grade 9, and their scores.
  - name: students
    method: prepare
    request:
      dataset: $roster
      steps:
        - flag: {to: low_income, when: {column: Lunch, is: [Free, Reduced]}}
        - join:
            dataset: $applications
            on: [Student ID]
            steps:
              - filter: {column: Status, is: [Offered]}
              - rename: {School: offered}
            columns: [offered]
        - join:
            dataset: $enrolment
            on: [Student ID]
            steps:
              - filter: {column: Grade, is: [9]}
              - deduplicate: {by: [Student ID], keep: {lowest: Entry Date}}
              - rename: {School: enrolled}
            columns: [enrolled]
        - join:
            dataset: $scores
            on: [Student ID]
            steps:
              - deduplicate: {by: [Student ID, Subject, Grade], keep: {highest: Scale Score}}
              # The state changed its scale, so each year's test is put in its own standard deviations.
              - standardize: {column: Scale Score, within: [Test Year, Subject, Grade]}
              - widen: {id: [Student ID], names: [Subject, Grade], values: Scale Score}

  # Every school on one scale, those that select nobody too.
  - name: value_added
    method: value-added
    request:
      admissions: &match
        applicants: {dataset: $students.data, id: Student ID, market: Admission Year, offer: offered}
        applications: {dataset: $choices.data, applicant: Student ID, school: School, rank: Choice}
        schools: {dataset: $seats, id: School, capacity: Seats, market: Admission Year}
        tie_breakers: [{column: composite, higher_is_better: true, shared: true}]
        seat_blocks:
          - {name: merit, share: 0.3}
          - {name: tier 1, share: 0.175, column: Tier, values: [Tier 1]}
          - {name: tier 2, share: 0.175, column: Tier, values: [Tier 2]}
          - {name: tier 3, share: 0.175, column: Tier, values: [Tier 3]}
          - {name: tier 4, share: 0.175, column: Tier, values: [Tier 4]}
      enrolled: enrolled
      outcomes: [Math_10]
      covariates: [Math_7, low_income]

  - name: effects
    method: school-effects
    request:
      admissions: *match
      enrolled: enrolled
      outcomes: [Math_10]
      covariates: [Math_7]
      balance: [Math_7, low_income]
